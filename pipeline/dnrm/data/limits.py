"""The largest input that dnrm accepts. Each limit lies well above real use."""

MAX_EPOCHS = 20_000  # the kernels hold epochs in int16
MAX_DOCUMENT_TOKENS = 1_000_000
MAX_WORDS = 5_000_000
