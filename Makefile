# ROS=kilted uses the Kilted wheels. A sourced ROS 2 is used in place of any wheels.
SHELL := bash
IN_ENV := source scripts/env.sh && export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST &&

.PHONY: demo test test-newest setup setup-test lint clean

demo: setup
	@$(IN_ENV) exec embcal demo

test: lint
	$(IN_ENV) pytest -n 2 --dist loadfile

# All that needs no ROS, on the newest NumPy, SciPy and OpenCV.
test-newest:
	python3 -m venv .venv-newest && touch .venv-newest/COLCON_IGNORE
	.venv-newest/bin/pip install -q --upgrade --upgrade-strategy eager -e . -r requirements/test.txt
	env -u PYTHONPATH .venv-newest/bin/pytest -n 2 -m "not ros"

lint: setup-test
	$(IN_ENV) ruff check . && ruff format --check . && mypy && lint-imports --no-cache

setup:
	@scripts/setup.sh

setup-test:
	@scripts/setup.sh --test

clean:
	rm -rf .venv* build install log
