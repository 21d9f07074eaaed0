"""Every setting, with Olsen's values. A preset is a short list of differences from this.

Where a comment says "or your own", `file.py:Name` names a part of yours, and the section's
`options` hold its settings (docs/parts.md).
"""

from ml_collections import ConfigDict
from ml_collections.config_dict import placeholder


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.seed = 0  # weights, batches, dropout and augmentation; not the split
    config.classes = 4  # 2 to 5: from wake and sleep to the AASM's stages
    config.members = 1  # above 1, that many seeds are trained and their probabilities averaged

    config.frontend = frontend = ConfigDict()
    frontend.inputs = ("acc_stft", "ppg_stft")  # recipes or your own, joined on channels
    frontend.options = ConfigDict()  # like the inputs, fixed by `prepare`

    config.data = data = ConfigDict()
    data.require = "all"  # an epoch counts if "all" inputs are present, or if "any" is
    data.normalize = True  # z-score each channel by the training set
    data.without = ()  # inputs or channels that the model gets only zeros for
    data.splits_file = placeholder(str)  # `subject` with `split` or `fold`; overrides the manifest
    data.fold = placeholder(int)  # the test fold; unset, the first that the files name, if any
    data.folds = 5  # how many to draw, where no file names them
    data.test_fraction = 0.2  # of the people, unless a file or a fold names the test set
    data.validation_fraction = 0.3  # of the people outside the test set
    data.split_seed = 0  # draws the splits and folds
    data.test_cohorts = ()  # held out whole
    data.train_cohorts = ()  # never validated or tested on
    data.shuffle_labels = False  # a control: agreement should fall to chance

    config.segment = segment = ConfigDict()
    segment.epochs = 1024  # of 30 s, in one training example
    segment.spacing = 1  # 30 takes one epoch in every 15 minutes
    segment.sampling = "balanced"  # by class; "uniform" over epochs; "shuffled" over segments
    segment.hop = placeholder(int)  # between the starts of shuffled segments; unset, no overlap

    config.model = model = ConfigDict()  # an unset value is the model's own default
    model.name = "unet"  # one of those in docs/models.md, or your own
    model.options = ConfigDict()  # the settings of your own network
    model.width = placeholder(int)  # channels of the first layer, or cells
    model.kernel = placeholder(int)  # taps along time
    model.depth = placeholder(int)  # levels or layers
    model.window = placeholder(int)  # epochs that Zhai's models see around each one
    model.towers = placeholder(int)  # networks that "dilated" averages
    model.dropout = placeholder(float)  # the share that is dropped in training
    model.momentum = placeholder(float)  # of batch norm; short runs need less than 0.99
    model.convolution = "auto"  # the kernels: "cpu" or "tpu" on those, else "plain"
    model.dtype = "float32"  # "bfloat16" computes in it; weights, statistics and loss stay float32
    # Of float32 products. "default" is bfloat16 on a TPU, TF32 on recent GPUs; "highest" is exact.
    model.precision = "default"
    model.remat = placeholder(bool)  # recompute maps in the backward pass, to save memory
    model.search = False  # classical models: try the paper's settings on the validation set

    config.augment = augment = ConfigDict()
    augment.channels = ()  # those that gain, offset, noise and polarity act on; empty means all
    augment.gain = 0.0  # SD of the logarithm of each channel's factor
    augment.offset = 0.0  # SD of each channel's shift
    augment.noise = 0.0  # SD of each value's shift
    augment.polarity = 0.0  # chance of turning a channel upside down
    augment.time_mask = 0.0  # the longest blanked span, as a share of the segment
    augment.frequency_mask = 0.0  # the widest blanked band, as a share of the bins
    augment.drop_input = 0.0  # chance that a segment loses one of its inputs
    augment.name = placeholder(str)  # your own, which follows those above
    augment.options = ConfigDict()  # its settings

    config.train = train = ConfigDict()
    train.batch_size = 2  # segments a step, over all devices and hosts
    train.batch_per_device = placeholder(int)  # if set, the batch is this times the devices
    train.accumulate = 1  # parts that a device takes its shard of the batch in
    train.steps_per_call = placeholder(int)  # of pmap; unset, up to 8 where steps are short
    train.loss = "cross_entropy"  # or your own
    train.options = ConfigDict()  # of your own loss, optimizer and schedule
    train.balance = 0.999  # beta of the class-balanced loss; 0 weighs all epochs alike
    train.optimizer = "adam"  # "rmsprop" or your own
    train.learning_rate = 1e-3  # the highest that the schedule gives
    train.weight_decay = 0.0  # decoupled, on kernels only
    train.clip_norm = placeholder(float)  # of all gradients together
    train.schedule = "plateau"  # "constant", "cosine", "restarts" or your own
    train.warmup_steps = 0  # over which the rate rises linearly
    train.min_learning_rate = 0.0  # where "cosine" and "restarts" end
    train.restart_passes = 1.0  # the length of a cycle of "restarts"
    train.plateau_patience = 10  # validations without gain before the rate is divided by sqrt(10)
    train.stop_patience = 25  # validations without gain before training stops; 0 never stops
    train.monitor = "loss"  # picks the best step: validation "loss", "kappa" or your own; or "last"
    train.average = 0.0  # decay of a moving average of the weights, which then does the scoring
    train.max_passes = 500  # trips through the training set
    train.max_steps = placeholder(int)  # if set, replaces max_passes
    train.validate_every = placeholder(int)  # steps; unset, once a pass
    train.checkpoint_every = 500  # steps
    train.checkpoint_every_s = placeholder(float)  # also after so many seconds without one
    train.keep_checkpoints = 2  # the latest ones, besides the best
    train.log_every = 10  # steps
    train.profile_steps = ()  # (first, last): a profiler trace goes to profile/ in the run
    train.init_from = placeholder(str)  # a run to fine-tune
    train.freeze = ()  # modules that keep their weights, by name or path

    config.evaluate = evaluate = ConfigDict()
    evaluate.segment_epochs = placeholder(int)  # unset, the size that was trained on
    evaluate.overlap = 0.0  # share by which segments overlap; their probabilities are averaged
    evaluate.temperature = 1.0  # divides the logits
    evaluate.metrics = ()  # your own, measured beside ours
    evaluate.options = ConfigDict()  # their settings

    config.predict = predict = ConfigDict()
    predict.whole_days = False  # look for non-wear and sleep in short recordings too (docs/days.md)

    return config.lock()
