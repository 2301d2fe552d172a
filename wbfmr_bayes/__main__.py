"""`python -m wbfmr_bayes` is `wbfmr`."""

from wbfmr_bayes._cli import main

if __name__ == "__main__":
    main()
