# One DJSCC model for every ratio and SNR, as the one that ships was trained. It replaces the ladder.
_target_: muascc.training.codec.adaptive_djscc.AdaptiveDjsccSettings
start: shipped  # the shipped variable-rate codec; djscc, the shipped model; or the out_dir of either
class_crops: 2000  # that the blocks' classes and colours are fitted on, before the networks train
steps: 5000  # training steps
batch_size: 4  # images in a step
crop: 192  # the side of training crops, a multiple of 64
learning_rate: 7e-4  # the highest learning rate
