"""The SQP loop that Powell's and Schittkowski's drivers share. They differ in their `Search`."""
