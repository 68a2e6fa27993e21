PYTHON ?= python3.11
FUZZ_SECONDS ?= 40
BIN := .venv/bin
# Copies, not hard links: a test that edits a package must not reach uv's cache.
INSTALL := $(BIN)/uv pip install --quiet --link-mode copy
PYTHON_PEERS := $(patsubst tests/peers/%.txt,.peers/%/ready,$(wildcard tests/peers/*.txt))
NODE_PEERS := $(patsubst tests/peers/%/package.json,.peers/%/ready,$(wildcard tests/peers/*/package.json))
PROXIES := $(patsubst benchmarks/peers/%.txt,.peers/bench-%/ready,$(wildcard benchmarks/peers/*.txt))

.PHONY: demo test evaluate bench fuzz lint lock schemas clean

demo: .venv/ready .peers/python/ready .peers/shell/ready
	$(BIN)/python fixtures/demo.py .demo

test: .venv/ready $(PYTHON_PEERS) $(if $(shell command -v npm),$(NODE_PEERS))
	$(BIN)/pytest -n auto --dist worksteal $(ARGS)

evaluate: .venv/ready $(PYTHON_PEERS)
	$(BIN)/python -m tests.evaluation $(ARGS)

bench: .venv/ready $(PYTHON_PEERS) $(PROXIES) .peers/node/ready
	$(BIN)/python -m benchmarks $(ARGS)

fuzz: .fuzz/env/ready
	.fuzz/env/bin/python -m tests.fuzz $(FUZZ_SECONDS) $(ARGS)

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lock: .venv/ready
	$(BIN)/uv pip compile --quiet --no-header --no-annotate --extra dev pyproject.toml -o constraints.txt

schemas: .venv/ready
	for kind in gateway policy contract; do \
	  $(BIN)/closurebound schema $$kind > config/schemas/$$kind.schema.json || exit; \
	done

clean:
	rm -rf .venv .peers .fuzz .demo dist

.venv/ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt uv
	$(INSTALL) --compile-bytecode --python $(BIN)/python -c constraints.txt -e '.[dev]'
	touch $@

.fuzz/env/ready: tests/fuzz/requirements.txt pyproject.toml constraints.txt | .venv/ready
	$(PYTHON) -m venv --without-pip $(@D)
	$(INSTALL) --python $(@D)/bin/python -c constraints.txt -r pyproject.toml -r $<
	touch $@

# Real servers live apart from the gateway, as they do for users. Each list names every package.
.peers/%/ready: tests/peers/%.txt | .venv/ready
	$(PYTHON) -m venv --without-pip $(@D)
	$(INSTALL) --no-deps --python $(@D)/bin/python -r $<
	touch $@

.peers/bench-%/ready: benchmarks/peers/%.txt | .venv/ready
	$(PYTHON) -m venv --without-pip $(@D)
	$(INSTALL) --no-deps --compile-bytecode --python $(@D)/bin/python -r $<
	touch $@

.peers/%/ready: tests/peers/%/package.json tests/peers/%/package-lock.json
	mkdir -p $(@D)
	cp $^ $(@D)
	cd $(@D) && npm ci --ignore-scripts --no-audit --no-fund --loglevel error
	touch $@
