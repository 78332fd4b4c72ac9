PYTHON ?= python3

.PHONY: demo test test-slow test-lowest lint docs reference clean

demo: .venv-demo/installed
	.venv-demo/bin/stratapam demo $(ARGS)

test: .venv/installed compiled
	.venv/bin/pytest -n auto --maxprocesses 4 --dist loadfile -m "not slow" $(ARGS)

test-slow: .venv/installed compiled
	.venv/bin/pytest -n auto --maxprocesses 4 --dist loadfile -m slow $(ARGS)

# The tutorials, outside this folder, from a wheel with every dependency at its lowest version.
test-lowest: .venv/installed
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) tests/lowest.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/pip wheel --quiet --no-deps --wheel-dir .venv-lowest .
	.venv-lowest/bin/pip install --quiet --constraint .venv-lowest/constraints.txt \
		"$$(ls .venv-lowest/*.whl)[all]"
	TUTORIAL_VENV=$(CURDIR)/.venv-lowest .venv/bin/pytest tests/docs/test_tutorials.py $(ARGS)

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports --no-cache

docs: .venv/installed
	.venv/bin/mkdocs build --strict

reference: .venv/installed
	.venv/bin/python -m tests.docs.reference

clean:
	rm -rf site .venv .venv-demo .venv-lowest

# Once, here, and not in every test process at the same time.
.PHONY: compiled
compiled: .venv/installed
	.venv/bin/python -c "from tests.support.far import mapper; mapper([0, 60, 150])" & \
		.venv/bin/python -c "from tests.support.fields import mapper; mapper()" && wait $$!

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --editable ".[dev]"
	touch $@

.venv-demo/installed: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/pip install --quiet --editable .
	touch $@
