# The papers predict levels, which takes networks tens of epochs. Shorter budgets show them the
# same window as its last value and its differences, and ask for the change.
differencing: {smoke: true, quick: true, paper: false}
features: {smoke: [level], quick: [level], paper: []}
