// Branches, barriers and the end of a thread. `execution.cc` carries them out.
#include "ptx/decoder.h"

namespace {

const Action NOTHING = [](Warp&, Lanes) {};

Action branch(Decoder& decoder) {
  decoder.accept("uni");
  decoder.instruction.flow = Instruction::branch;
  decoder.instruction.label = decoder.label();
  return NOTHING;
}

Action leave(Decoder& decoder) {
  decoder.instruction.flow = Instruction::exit;
  return NOTHING;
}

// Arriving early only lets the others go on sooner, so here a thread arrives when it waits.
Action cluster_barrier(Decoder& decoder) {
  decoder.require_target(90);
  decoder.accept("aligned");
  if (decoder.expect_any({"arrive", "wait"}) == "wait") decoder.instruction.flow = Instruction::cluster_barrier;
  return NOTHING;
}

Action barrier(Decoder& decoder) {
  if (decoder.accept("cluster")) return cluster_barrier(decoder);
  decoder.expect_any({"sync"});
  if (decoder.accept("warp")) {
    decoder.instruction.flow = Instruction::collective;
    decoder.instruction.members = decoder.value();
    return NOTHING;
  }
  decoder.accept("cta");
  decoder.accept("aligned");
  decoder.number();  // whichever it is, all threads must wait at this very instruction
  decoder.instruction.flow = Instruction::barrier;
  return NOTHING;
}

// It lets kernels overlap. Here one ends before the next begins.
Action control_dependency(Decoder& decoder) {
  decoder.expect_any({"wait", "launch_dependents"});
  return NOTHING;
}

Action trap(Decoder&) {
  return [](Warp&, Lanes) { throw Fault(Fault::bad_launch, "a thread trapped"); };
}

}  // namespace

const Rules CONTROL_RULES = {
    {"bra", branch},  {"ret", leave},       {"exit", leave},
    {"bar", barrier}, {"barrier", barrier}, {"griddepcontrol", control_dependency},
    {"trap", trap},
};
