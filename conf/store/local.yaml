path: null          # null: the folder fits in the user's cache, or in BGLP_CACHE
gigabytes: 5        # past this, the fits that were used longest ago are dropped
