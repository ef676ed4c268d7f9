from support.stores import small_blocks, store  # noqa: F401
