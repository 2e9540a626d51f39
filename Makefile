# Each target first does all the set-up that it needs; see docs/install.md.
# The environment's bin leads the path, since its mpirun must start its programs.
# This clone leads Python's path, since an active environment may hold another copy of the package.
WITH_PYTHON = python=$$(sh scripts/bootstrap.sh) && PATH="$${python%/*}:$$PATH" \
	PYTHONPATH="$$PWD$${PYTHONPATH:+:$$PYTHONPATH}" "$$python"
# The surveys that docs/accuracy.md describes, each with its script in benchmarks/.
KIND = tighter
SURVEYS = tighter:survey second-opinion:second_opinion
SURVEYS += $(foreach kind,mixture lattice dipolar motion combination spinor thermal,$(kind):$(kind)_survey)
SCRIPT = $(patsubst $(KIND):%,%,$(filter $(KIND):%,$(SURVEYS)))
ON_EVERY_CORE = --numprocesses auto --maxprocesses 8 --dist worksteal

.PHONY: demo setup test test-all lint docs demos benchmark survey second-opinion
.NOTPARALLEL:

demo:
	@$(WITH_PYTHON) -m bec_dolfinx solve --gamma 1 1 4 --kappa 1881

setup:
	@$(WITH_PYTHON) -m bec_dolfinx --version

test:
	@$(WITH_PYTHON) -m pytest $(ON_EVERY_CORE) -m "not slow" $(ARGS)

# Ranks spin while they wait for each other, so their tests take half the time with no others running.
test-all:
ifndef ARGS
	@$(WITH_PYTHON) -m pytest tests/test_parallel.py
endif
	@$(WITH_PYTHON) -m pytest $(ON_EVERY_CORE) $(or $(ARGS),--ignore tests/test_parallel.py)

lint:
	@$(WITH_PYTHON) -m ruff check .
	@$(WITH_PYTHON) -m ruff format --check .
	@$(WITH_PYTHON) -m mypy

docs:
	@$(WITH_PYTHON) -m sphinx --quiet --fresh-env --fail-on-warning --conf-dir docs . build/docs
	@echo "The manual is in build/docs/index.html"

demos:
	@$(WITH_PYTHON) demos/run_all.py $(ARGS)

benchmark:
	@$(WITH_PYTHON) benchmarks/speed.py $(ARGS)

survey:
	$(if $(SCRIPT),,$(error KIND is one of $(foreach s,$(SURVEYS),$(firstword $(subst :, ,$(s))))))
	@$(WITH_PYTHON) benchmarks/$(SCRIPT).py $(ARGS)

second-opinion:
	@$(MAKE) --no-print-directory survey KIND=$@

%-survey:
	@$(MAKE) --no-print-directory survey KIND=$*
