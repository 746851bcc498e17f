"""The DJSCC model that ships: one network for every bandwidth ratio and SNR."""
