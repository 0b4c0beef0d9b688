"""How fast each kernel trains each shape of network: the figures behind the rule that picks one."""

from benchmarks.kernels import main

if __name__ == "__main__":
    main()
