# The paper's one matrix: two antennas, two users, already divided by the noise.
_target_: muascc.radio.channels.paper_channel
