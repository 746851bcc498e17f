"""Transceivers: the one form in which every codec, ours or a stranger's, is measured and sent."""
