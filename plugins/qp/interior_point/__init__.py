"""The loop that the interior-point QP methods share. They differ in their `StepRule`."""
