"""Line-search SQP. loop.py is the iteration, and its variants differ in their merit function."""
