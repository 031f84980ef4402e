"""What the experiments on combined forwarding elements share."""
