"""What stands around a block: AXI4-Stream, its registers, and the bridge to a serial port."""
