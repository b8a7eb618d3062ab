"""A module for each row of `rig.SCHEMES`, with `steps(code)`. One whose cameras run freely also has `step_ms(rig)`."""
