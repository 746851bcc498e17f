"""The stages that turn images into a distortion table."""
