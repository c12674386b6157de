"""What a layout is worth on months that the model has not seen."""
