"""What makes samples a scan: its gradient table and its phase encoding."""
