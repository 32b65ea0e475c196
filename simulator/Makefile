# Builds one library, and gives it the names of NVIDIA's. scripts/simulate sets BUILT, COMPILED and CUDA_INCLUDE.

SOURCES := $(wildcard driver/*.cc ptx/*.cc ptx/instructions/*.cc)
OBJECTS := $(SOURCES:%.cc=$(COMPILED)/%.o)
ALIASES := $(addprefix $(BUILT)/lib/,libcudart.so.12 libcudart.so.13 libcudnn.so.9 libcublas.so.12 libcublas.so.13 libnvidia-ml.so.1)

# A GPU's integers wrap around, its floats set no errno, and it fuses no product unless it is told to.
SEMANTICS := -fwrapv -fno-math-errno -fno-trapping-math -ffp-contract=off -fno-strict-aliasing
# With some CPUs' inlining, g++ 12 wrongly finds an unset flag inside std::optional.
WARNINGS := -Wall -Werror -Wno-maybe-uninitialized
CXXFLAGS := -std=c++20 -O2 -ftree-vectorize -fvect-cost-model=dynamic -march=native -fPIC $(WARNINGS) $(SEMANTICS)

all: $(ALIASES)

$(ALIASES): | $(BUILT)/lib/libcuda.so.1
	ln -sf libcuda.so.1 $@

$(BUILT)/lib/libcuda.so.1: $(OBJECTS)
	mkdir -p $(@D)
	$(CXX) -shared -Wl,-Bsymbolic $^ -o $@

$(COMPILED)/%.o: %.cc Makefile
	mkdir -p $(@D)
	$(CXX) $(CXXFLAGS) -I. -isystem $(CUDA_INCLUDE) -MMD -MP -c $< -o $@

-include $(OBJECTS:.o=.d)
