"""Adaptive source-channel coding for multi-user semantic and data communication."""
