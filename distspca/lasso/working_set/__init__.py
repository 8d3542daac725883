"""The `working-set` method: the few columns that matter go to the central processor, once."""
