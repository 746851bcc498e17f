# In place of training: measure a codec of your own, and write <name>.json into out_dir.
_target_: muascc.training.baselines.recipe.MeasureSettings
_recursive_: false
codec: ???  # my_module.my_codec: a codec, a list of them, or a function that makes either
name: own  # of the file that is written
label: null  # in figures; null takes the codec's own name
tune: true  # also tune a copy of the classifier on its pictures, as for HEVC
tasks: null  # of data, mse, semantic, picture_class, segmentation and my_tasks.MyTask; null: the paper's two, on HEVC's terms
budgets: null  # bits for each picture, if the codec takes a budget; null: the ladder's
pictures: null  # with tasks, a folder in place of the "fit" images of `data`
masks:
  classes: null  # the value or colour of each class in the masks, as in [1] or [[128, 0, 0]]; null: by the manual's rule
  background: null  # its value or colour; null: 0 or black
  ignore: null  # the value or colour of unlabelled pixels
between: 0  # with tasks, fitted rungs between each two budgets
backbone: facebook/dinov2-small  # of the heads; or a folder with its weights, or any timm model
feature_budgets: null  # bits for the features of semantic; null: 24 to 1,024; []: it gets pictures
resume: auto  # keep the scores in out_dir; auto keeps none that user-defined code made, true keeps those too
