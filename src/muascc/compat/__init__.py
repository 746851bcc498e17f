"""Migrations of the formats that earlier releases stored."""
