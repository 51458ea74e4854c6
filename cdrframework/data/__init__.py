"""What ran on a device and what came back, whoever took the shots."""
