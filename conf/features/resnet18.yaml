# Semantic users are sent a frozen backbone's features in place of a picture.
_target_: muascc.training.recipe.FeatureSettings
backbone: resnet18.a1_in1k  # any timm model, facebook/dinov2-small, or a folder with its weights
pretrained: true  # use timm's weights, which are downloaded
zoom: 1  # enlarge images this many times first
min_bits: 32  # the lowest rung's budget
max_bits: 1280  # the highest rung's
count: 16  # rungs, evenly spaced in log bits
views: 6  # of each training image, mirrored and shifted, that the heads are fitted to
probe_images: null  # in place of probe.images: features are quick to probe, and accuracies need many
probe_trials: null  # likewise, in place of probe.trials
