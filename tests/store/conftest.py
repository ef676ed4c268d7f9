from support.stores import small_and_quick, store  # noqa: F401
