"""The paper's baselines, HEVC and DJSCC, measured once and stored beside the table."""
