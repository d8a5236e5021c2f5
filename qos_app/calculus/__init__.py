"""Network calculus: the longest waits in strict-priority queues. Knows nothing of controllers."""
