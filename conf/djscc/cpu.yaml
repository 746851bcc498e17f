# One DJSCC model for every ratio and SNR, from the codec in half a core-hour. It replaces the ladder.
_target_: muascc.training.codec.adaptive_djscc.AdaptiveDjsccSettings
start: shipped  # the shipped variable-rate codec; djscc or djscc-1, the shipped models; or the out_dir of either
class_crops: 2000  # that the blocks' classes and colours are fitted on, before the networks train
label_bits: null  # of a block's class, colour and pattern, which are then fitted anew; null keeps the start's, or [7, 7, 0]
favoured_snr_db: null  # 40% of the steps are within 3 dB of it; the others are spread from −4 to 20 dB
steps: 5000  # training steps
batch_size: 4  # images in a step
crop: 192  # the side of training crops, a multiple of 64
learning_rate: 7e-4  # the highest learning rate
