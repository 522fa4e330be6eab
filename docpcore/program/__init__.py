"""What a driver works on: the program with its evaluator, and a solve in progress with its optimality check."""
