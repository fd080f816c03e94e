name: Verify results

on:
  pull_request:
    paths: ["runs/leaderboard/**"]

permissions:
  contents: read

jobs:
  verify:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      # The verifier is that of the main branch. From the pull request come the data alone.
      - uses: actions/checkout@v4
        with:
          ref: ${{ github.event.pull_request.base.sha }}
          persist-credentials: false
      - uses: actions/checkout@v4
        with:
          path: proposed
          sparse-checkout: runs/leaderboard
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install --constraint constraints.txt .
      - name: Score each new or changed folder again
        run: |
          shopt -s dotglob nullglob
          test -z "$(find proposed/runs -type l)" # a link could hide a folder from this check
          for folder in proposed/runs/leaderboard/*/; do
            if ! diff -rq "$folder" "${folder#proposed/}" >/dev/null 2>&1; then
              test -f "$folder/sweep.json"
              type-mating verify --for-leaderboard "$folder"
            fi
          done
