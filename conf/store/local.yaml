path: null              # null: the folder fits in the user's cache, or in BGLP_CACHE
gigabytes: 5            # past this, the fits that were used longest ago are dropped
checkpoint_seconds: 60  # how often a running fit is saved, to go on from after a fault
