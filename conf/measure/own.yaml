# In place of training: measure a codec of your own, and write <name>.json into out_dir.
_target_: muascc.training.baselines.recipe.MeasureSettings
_recursive_: false
codec: ???  # my_module.my_codec: a codec, a list of them, or a function that makes either
name: own  # of the file that is written
label: null  # in figures; null takes the codec's own name
tune: true  # also tune a copy of the classifier on its pictures, as for HEVC
tasks: null  # such as [data,mse,my_tasks.MyTask]; null: the paper's two, on HEVC's terms
budgets: null  # bits for each picture, if the codec takes a budget; null: the ladder's
pictures: null  # with tasks, a plain folder to take whole, in place of the "fit" images of `data`
