defaults:
  - _self_
  - scheme: ascc
  - solver: jrpb
  - channel: paper
  - simulation: none
  - logger: wandb
  - experiment: null
  - launcher: null
  - override hydra/job_logging: stdout

command: evaluate       # a preset says with this which command it is for

table: cub50            # a shipped name, a .json or .csv file, or an out_dir; or a list, as tasks
baselines: null         # where schemes find HEVC and DJSCC, if not beside the table
model: null             # for scheme=trained: the out_dir of a model's training
curves: null            # measured or logistic; null: measured, where the tables have them

tasks: [data, semantic] # for each user, a ladder of its table
users: null             # null: one for each task. Otherwise tasks repeat, and their lists with them
weights: null           # one per user, or `equal`; null: the paper's [0.8, 0.2]
data_weight: null       # in place of weights: the data users' share, from 0 to 1

power_w: 3.0            # the total, in watts
power_dbw: null         # in place of power_w
antenna_power: null     # a limit for each antenna, in watts; one number, or one per antenna
bandwidth_ratio: 0.0356 # channel uses per colour value; one number, or one per user
channel_uses: null      # in place of bandwidth_ratio; one number, or one per user
image_size: null        # side, or [height, width]; null: the table's, or else 256
blocklength: 256        # channel uses in a packet
ber_model: exact        # or the paper's first-order form: paper
link: null              # ideal, nr, nr_mcs, a .csv file of block-error curves, or my_module.MyLink; null: nr under simulation=symbols, else ideal
channel_error: 0.0      # the variance of each entry's estimation error
snr_offset_db: 0.0      # the plan is scored and simulated on a channel that is so much stronger than planned; negative: weaker

max_distortion: null    # a ceiling for each user, as in [0.05,null]
objective: sum          # of the weighted distortions; or: worst, or the least power that meets the ceilings

access: sdma            # all users at once; or: tdma, scheduled (groups take turns), noma
frame: 28               # shares of the time are multiples of 1/frame

out_dir: null           # null: a folder under runs/evaluate/, named after the overrides

sweep:
  resume: auto          # keep finished points whose inputs are the same; auto keeps none that user-defined code made, true keeps those too
  points_per_job: null  # under a launcher; null: many quick points to a job, or one slow one

report:
  title: null           # null: the folder's name
  x: null               # the swept key along the x axis; null: the number with most values
  panels: null          # a swept key that gets one panel for each of its values
  figures: null         # of curves, region, convergence; null: those that the sweep can fill

hydra:
  # Empty: the command chooses the folders, from out_dir.
  run:
    dir: ""
  sweep:
    dir: ""
  output_subdir: null   # result.json holds the settings
  sweeper:
    _target_: hydra_plugins.muascc.BatchingSweeper  # it runs the one that hydra/sweeper names
  job:
    name: evaluate
    chdir: false
  job_logging:
    filters:
      messages:
        (): muascc.cli.messages.Messages
        once: true
    handlers:
      console:
        filters: [messages]
    root:
      level: WARNING
    loggers:
      muascc:
        level: INFO
      hydra_plugins.hydra_optuna_sweeper:
        level: INFO
  help:
    app_name: muascc-evaluate
    template: |
      muascc-evaluate: choose each user's codec, code rate, power and beam from a distortion table.

      Examples
        muascc-evaluate                                      the paper's two users, with JRPB
        muascc-evaluate table=cub50_best solver=global link=nr    the best plan for all users at once
        muascc-evaluate table=cub50_best solver=global link=nr access=scheduled    or in turns
        muascc-evaluate solver=fast users=4 channel=rayleigh channel_error=0.01
        muascc-evaluate channel=file channel.path=channels.mat table=runs/mine out_dir=runs/plan
        muascc-evaluate -m power_w=1,3,10 solver.method=global,rzf,my_module.my_method
        muascc-evaluate -m experiment=power launcher=local   a preset; or launcher=slurm
        muascc-evaluate --config-dir my_conf experiment=mine reads my_conf/experiment/mine.yaml

      Main keys
        table            birds, pets, cub50, cub50_best, a .json or .csv file, or a training's out_dir;
                         or one for each user, as in 'table=[cub50_best,runs/mine]'
        solver           jrpb (the paper's), global (proven for its access), fast (many users), zf_wf, rzf, wmmse
        access           sdma (all at once), tdma, scheduled (groups take turns), noma
        link             ideal, nr (5G LDPC and QAM), nr_mcs (its MCS tables), or a .csv of block-error curves
        scheme           ascc, ascc_measured; baselines such as hevc_adaptive and djscc_adaptive;
                         or trained, which simulates the network in model=runs/…
        power_w          the total power in watts; or power_dbw. antenna_power limits each antenna
        bandwidth_ratio  channel uses per colour value; or channel_uses
        tasks, users     a ladder of its table for each user; users=8 repeats tasks and tables
        weights          one per user, or equal; max_distortion and objective=worst give fairness
        objective        sum, worst, or the least power that meets max_distortion
        channel          the paper's matrix, rayleigh, rician, tdl (OFDM), or your own file
        snr_offset_db    score the plan on a channel that is so much stronger, or weaker, than planned
        simulation       send real images over the plan: symbols, packets or bits
        experiment       three_tasks, best_link, access, ofdm, least_power, reality, precoders, power, region, users
        out_dir          gets result.json; under -m, results.csv, figures/ and report.html

      Every setting, with its value: muascc-evaluate --cfg job. Hydra's own flags: --hydra-help
