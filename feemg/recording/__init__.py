"""EMG synthesis, the amplifier, and the recording's file."""
