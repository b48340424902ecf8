GO ?= go
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
LINT_VERSION = v2.15.0
NFPM_VERSION = v2.48.0
BIN = bin
DIST = dist
BENCH ?= .
FUZZTIME ?= 30s
SEEDS ?= 100000
TAKEOVERS ?= 500
SEED ?= 1
BUSY_FOR ?= 10m
SOAK = HAMDS_NO_SKIP=1 $(GO) test ./test/soak -tags soak -count=1 -v -timeout 12h
SOAKS = soak-sim soak-faults soak-memory soak-mutants soak-busy soak-crowd

.PHONY: build package test lint bench fuzz generate soak $(SOAKS)

build:
	CGO_ENABLED=0 $(GO) build -trimpath -ldflags "$(GO_LDFLAGS) -X hamds/internal/buildinfo.Version=$(VERSION)" -o $(BIN)/ ./cmd/...

# GOARCH=arm64 packages for another processor.
package: bin/nfpm-$(NFPM_VERSION)
	GO=$(GO) MAKE=$(MAKE) NFPM=$(abspath $<) packaging/build.sh '$(VERSION)' '$(DIST)'

bin/nfpm-$(NFPM_VERSION):
	CGO_ENABLED=0 GOARCH= GOBIN=$(CURDIR)/bin $(GO) install github.com/goreleaser/nfpm/v2/cmd/nfpm@$(NFPM_VERSION)
	mv bin/nfpm $@

# TESTFLAGS=-race adds the race detector. HAMDS_NO_SKIP=1 makes a skip a failure.
test:
	@GO=$(GO) scripts/test.sh $(TESTFLAGS)

lint: bin/golangci-lint-$(LINT_VERSION)
	$< run ./...
	$(GO) vet -tags soak ./...
	$(GO) build ./...

bin/golangci-lint-$(LINT_VERSION):
	GOBIN=$(CURDIR)/bin $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)
	mv bin/golangci-lint $@

bench:
	$(GO) test ./bench -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 60m

# One at a time, even under -j: each would disturb the others.
soak:
	$(MAKE) -j1 $(SOAKS)

soak-sim:
	$(GO) test ./internal/sim -count=1 -v -timeout 12h -run '^TestSeeds$$' -seeds=$(SEEDS)

soak-faults:
	$(SOAK) -run '^TestSoak$$' -takeovers=$(TAKEOVERS) -seed=$(SEED)

soak-memory:
	$(SOAK) -run '^TestMemoryIsFlat$$' -seed=$(SEED)

soak-mutants:
	$(SOAK) -run '^TestEachKnownBugIsCaught$$'

soak-busy:
	$(SOAK) -run '^TestBusyCoresCauseNoTakeover$$' -busy-for=$(BUSY_FOR)

soak-crowd:
	$(SOAK) -run '^TestACrowdKeepsItsLocks$$'

fuzz:
	@git grep -oE '^func Fuzz[A-Za-z]*' -- '*_test.go' | while IFS=': ' read -r file _ name; do \
		$(GO) test ./$$(dirname $$file) -run '^$$' -fuzz "^$$name\$$" -fuzztime $(FUZZTIME) || exit 1; \
	done

generate:
	internal/wire/generate.sh
	$(GO) run ./packaging/dashboard >configs/monitoring/dashboard.json
