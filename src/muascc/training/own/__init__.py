"""Measuring a codec or a DJSCC model that is not ours, as HEVC and DJSCC are measured."""
