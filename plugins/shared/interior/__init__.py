"""The primal-dual Newton step, shared by the interior-point QP methods and the barrier driver."""
