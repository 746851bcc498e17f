# The values here suit two CPU cores and 256 × 256 images; conf/experiment/ holds the presets.
defaults:
  - _self_
  - data: cub
  - baseline: cpu
  - variable_rate: null
  - features: null
  - djscc: null
  - measure: null
  - model_channel: awgn
  - constraint: none
  - logger: wandb
  - experiment: quick
  - search: null
  - launcher: null
  - override hydra/job_logging: stdout

command: train  # a preset says with this which command it is for

out_dir: runs/${oc.select:model._target_,${hydra:runtime.choices.experiment}}  # gets table.json; named after the model, or else the preset
stage_dir: ${out_dir}/stages  # weights and checkpoints; runs that share it reuse each other's stages
stage: all  # or: fetch, shared, codec, table; or a baseline: hevc, djscc, baselines (both)
rung: null  # only this rung, counted from 0
seed: 0  # of every stage
raw_rungs: false  # true writes each rung as it was measured, as the paper does; false smooths them

model: {}  # model=my_nets.MyNet trains your own network and no ladder; +model.width=64 is an argument of it
loss: mse  # with model=: or psnr, ms_ssim, semantic, my_tasks.MyTask; with weights, {mse:1,ms_ssim:0.1}; or a list by user
user_weights: null  # with model=: one for each user; null: equal
steps: 2000  # with model=: training steps
batch_size: 32  # with model=: images in a step
crop: null  # with model=: the side of training crops; null for whole images
optimizer: adam  # with model=: or adamw, muon, or a class such as torch.optim.RAdam
learning_rate: 1e-3  # with model=: the highest learning rate

ladder:
  _target_: muascc.training.recipe.LadderSettings
  lambdas: null  # a list of λ, or else the three values below
  min_bits: 2400  # the lowest rung's bits per image
  max_bits: 93000  # the highest rung's
  count: 23  # rungs, evenly spaced in log bits
  start: anchor  # or: neighbour, scratch
  anchor: null  # the rung that trains first; by default three quarters up

codec:
  _target_: muascc.training.recipe.CodecSettings
  model: null  # your own CompressAI-style class in place of the hyperprior, as my_nets.MyCodec
  arguments: {}  # of that class, each given as +codec.arguments.N=64
  channels: 64  # the hyperprior's width, N
  latent_channels: 96  # its latents at each place, M
  stride: 16  # pixels per latent, each way
  distortion: ms_ssim  # or: mse
  optimizer: muon  # or: adam
  batch_size: 4  # images in a step
  crop: 128  # the side of training crops; null for whole images
  steps: 4000  # from scratch
  learning_rate: 2e-3  # from scratch
  rung_steps: 300  # from another rung
  rung_learning_rate: 7e-4  # from another rung
  mse_warmup: 0.1  # the part of `steps` that trains on MSE
  straight_through: true  # the decoder trains on rounded latents, not on noisy ones
  steering_images: 16  # validation images whose real streams steer λ

classifier:
  _target_: muascc.training.recipe.ClassifierSettings
  name: resnet18.a1_in1k  # any timm model
  pretrained: true  # start from timm's weights, which are downloaded
  zoom: 1  # enlarge images this many times first
  freeze_batch_norm: true  # keep its statistics, as small batches need
  batch_size: 8  # images in a step
  crop: 224  # the side of training crops; null for whole images
  steps: 240  # training steps
  learning_rate: 3e-5  # the highest learning rate

semantic:
  _target_: muascc.training.recipe.SemanticSettings
  freeze_batch_norm: ${classifier.freeze_batch_norm}  # the same, while tuning on a rung's pictures
  batch_size: 8  # images in a step
  crop: 224  # the side of training crops; null for whole images
  steps: 64  # training steps
  learning_rate: 5e-5  # the highest learning rate
  distillation: 0  # the weight of matching the clean classifier; 0 is the paper's cross-entropy

probe:
  _target_: muascc.training.recipe.ProbeSettings
  mode: mixture  # of exact numbers of flips; or direct: every image at every BER
  split: fit  # the half of the test images; held_out checks a finished ladder
  images: null  # only so many of them
  trials: 48  # damaged decodes for each number of flips; in direct mode, at least so many a BER
  flips: [1, 2, 4, 8, 24, 96]  # the numbers of flipped bits that are measured; null spreads 12 up to half of a stream
  min_ber: 1e-9  # a curve's lowest bit error rate above 0
  points_per_decade: 4  # of bit error rate
  batch_size: 8  # streams that are decoded at once
  seed: ${seed}  # of the flips

trainer:
  _target_: muascc.training.engine.runtime.Runtime
  accelerator: auto  # or: cpu, gpu
  devices: 1  # more than one trains and probes with DDP
  precision: auto  # bf16 for the large networks where the device has it; or: bf16, fp32
  checkpoint_steps: 200  # steps between checkpoints
  progress: true  # show progress bars

hydra:
  # A refused command must leave its folder as it was, so Hydra writes nothing there.
  run:
    dir: .
  output_subdir: null
  sweep:
    dir: ${out_dir}/launch  # the launcher's logs, and a search's best settings
  sweeper:
    _target_: hydra_plugins.muascc.BatchingSweeper  # it runs the one that hydra/sweeper names
  job:
    name: train
    chdir: false
  job_logging:
    filters:
      messages:
        (): muascc.cli.messages.Messages
        once: false
    handlers:
      console:
        filters: [messages]
    root:
      level: WARNING
    loggers:
      muascc:
        level: INFO
  help:
    app_name: muascc-train
    template: |
      muascc-train: train a ladder of codecs and classifiers, flip bits in their streams, and
      write table.json; or train your own network through a channel. Running a command again
      continues it.

      Examples
        muascc-train experiment=quick                          minutes, with no download
        muascc-train experiment=cpu data.root=~/CUB_200_2011   23 rungs on two cores
        muascc-train experiment=cpu data=folder data.root=~/plants out_dir=runs/plants
        muascc-train experiment=best variable_rate=shipped     go on from the shipped codec
        muascc-train measure=webp                              measure another codec
        muascc-train experiment=cpu stage=baselines            HEVC and DJSCC beside the table
        muascc-train experiment=paper launcher=slurm hydra.launcher.gpus_per_node=1
        muascc-train -m semantic.learning_rate=1e-4,1e-3       a folder for each value
        muascc-train search=learning_rates                     the same with Optuna
        muascc-train --config-dir my_conf experiment=mine      reads my_conf/experiment/mine.yaml
        muascc-train model=my_nets.MyNet data=cifar10          your own DJSCC network
        muascc-train -m model=my_nets.MyNet +model.width=32,64 channel=rayleigh 'channel.snr_db=[0,20]'

      Main keys
        experiment   the paper's ladder: quick, cpu, paper, cifar10
                     one codec for every rate, and features: best_quick, best, best_gpu
                     one DJSCC model for every ratio and SNR: djscc
        data         cub, cifar10, folder, photographs; data.root is where its images are
        out_dir      gets table.json, and the weights under stages/
        ladder       min_bits, max_bits and count; or lambdas
        stage, rung  do a part of the work; stage=fetch only downloads
        launcher     local (all cores) or slurm: a job for each rung
        logger       wandb (offline unless you are logged in) or none

      With model=
        channel      awgn, rayleigh, rician, tdl, downlink, uplink; channel.snr_db is a number or a range
        constraint   none, peak_power, constellation
        loss         mse, psnr, ms_ssim, semantic, or my_tasks.MyTask
        steps, batch_size, crop, optimizer (adam, adamw, muon), learning_rate
        out_dir      gets model.safetensors, results.csv, and for one user table.json

      Every setting, with its value: muascc-train --cfg job. Hydra's own flags: --hydra-help
