"""Other codecs: HEVC, DJSCC, and adapters for Pillow, CompressAI and a user's own."""
