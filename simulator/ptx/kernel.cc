#include "ptx/kernel.h"

#include <algorithm>

#include "ptx/decoder.h"

namespace {

constexpr size_t MOST_SHARED_BYTES = 48 * 1024;
constexpr size_t MOST_PARAMETER_BYTES = 4096;
constexpr size_t FRAME_ALIGNMENT = 16;
const std::string END_OF_FUNCTION = "(end)";  // a label that no PTX can spell

Extent place(const Variable& variable, size_t& used) {
  const size_t start = (used + variable.alignment - 1) / variable.alignment * variable.alignment;
  used = start + variable.bytes;
  return {start, variable.bytes};
}

class Linker {
 public:
  Linker(const Module& module, const Linkage& linkage) : module_(module), linkage_(linkage) {}

  Kernel link(const std::string& name) {
    const Function& entry = module_.functions.at(name);
    kernel_.name = name;
    kernel_.most_threads = entry.most_threads;
    kernel_.blocks_of_cluster = entry.blocks_of_cluster;
    for (const auto& [global, extent] : linkage_.globals) outermost_.declare(global, {Space::global, extent});

    Scope scope(&outermost_);
    for (const Variable& parameter : entry.parameters) {
      kernel_.parameters.push_back(place(parameter, kernel_.parameter_bytes));
      scope.declare(parameter.name, {Space::parameter, kernel_.parameters.back()});
    }
    add_block(*entry.body, scope);
    kernel_.code.push_back({.flow = Instruction::exit, .text = "(the end of the entry)"});

    if (kernel_.shared_bytes > MOST_SHARED_BYTES) reject("the kernel declares more than 48 KB of shared memory");
    if (kernel_.parameter_bytes > MOST_PARAMETER_BYTES) reject("the kernel has more than 4 KB of parameters");
    place({.bytes = 0, .alignment = FRAME_ALIGNMENT}, kernel_.local_bytes);
    return std::move(kernel_);
  }

 private:
  void add_block(const Block& block, Scope& outer) {
    Scope scope(&outer);
    for (const auto& statement : block.statements)  // first, since a branch may jump ahead
      if (const auto* label = std::get_if<Label>(&statement)) scope.declare_label(label->name);
    for (const auto& statement : block.statements) std::visit([&](const auto& one) { add(one, scope); }, statement);
  }

  void add(const Block& block, Scope& scope) { add_block(block, scope); }
  void add(const Registers& registers, Scope& scope) { scope.declare(registers); }
  void add(const Label& label, Scope& scope) { kernel_.labels[scope.find_label(label.name)] = kernel_.code.size(); }

  // The arguments of a call lie in the caller's local memory.
  void add(const Variable& variable, Scope& scope) {
    if (variable.space == Space::global) reject("a global variable inside a function");
    if (variable.space != Space::shared) {
      scope.declare(variable.name, {Space::local, place(variable, kernel_.local_bytes)});
    } else if (variable.bytes > 0) {
      scope.declare(variable.name, {Space::shared, place(variable, kernel_.shared_bytes)});
    } else {
      scope.declare(variable.name, {Space::shared, {DYNAMIC_SHARED_START, 0}});
    }
  }

  void add(const Operation& operation, Scope& scope) try {
    place_shared_variables(operation);
    if (operation.opcode == "call") return add_call(operation, scope);
    Instruction instruction = decode(operation, scope, module_.target);
    if (operation.opcode == "ret" && !calls_.empty()) {
      instruction.flow = Instruction::branch;
      instruction.label = scope.find_label(END_OF_FUNCTION);
    }
    if (operation.guard) {
      instruction.guard = scope.find_register(operation.guard->name);
      instruction.guard_negated = operation.guard->negated;
    }
    instruction.text = operation.text;
    kernel_.code.push_back(std::move(instruction));
  } catch (const Fault& fault) {
    throw fault.in("`" + operation.text + "`");
  }

  // A module's shared variable takes room only in the kernels that name it.
  void place_shared_variables(const Operation& operation) {
    for (const Variable& variable : module_.variables) {
      const bool is_named = std::ranges::count(operation.operands, variable.name, &Operand::name) > 0;
      if (is_named && !outermost_.find_symbol(variable.name)) add(variable, outermost_);
    }
  }

  // `call (results), name, (arguments)`. Either list may be left out.
  void add_call(const Operation& call, Scope& scope) {
    if (call.guard) reject("a call has a guard");
    if (!call.modifiers.empty() && call.modifiers != std::vector<std::string>{"uni"}) reject("unknown modifier");
    const auto callee = std::ranges::find(call.operands, Operand::plain, &Operand::form);
    if (callee == call.operands.end() || !module_.functions.contains(callee->name)) reject("unknown function");
    const Function& function = module_.functions.at(callee->name);

    std::vector<Symbol> passed;
    for (const Operand& list : call.operands) {
      for (const Operand& part : list.parts) {
        if (!scope.find_symbol(part.name)) reject("an argument is not a `.param` variable");
        passed.push_back(*scope.find_symbol(part.name));
      }
    }
    if (passed.size() != function.results.size() + function.parameters.size()) reject("wrong number of arguments");

    if (function.body) {
      kernel_.code.push_back({.action = [](Warp&, Lanes) {}, .text = call.text});  // it counts, as on a device
      add_inlined(function, passed);
    } else {
      kernel_.code.push_back({.action = call_driver(callee->name, passed), .text = call.text});
    }
  }

  void add_inlined(const Function& function, const std::vector<Symbol>& passed) {
    if (std::ranges::count(calls_, &function) > 0) reject("a function calls itself");
    Scope scope(&outermost_);
    auto symbol = passed.begin();
    for (const Variable& result : function.results) scope.declare(result.name, *symbol++);
    for (const Variable& parameter : function.parameters) scope.declare(parameter.name, *symbol++);
    scope.declare_label(END_OF_FUNCTION);
    calls_.push_back(&function);
    add_block(*function.body, scope);
    calls_.pop_back();
    add(Label{END_OF_FUNCTION}, scope);
  }

  Action call_driver(const std::string& name, const std::vector<Symbol>& passed) {
    if (!linkage_.functions.contains(name)) reject("the driver has no such function");
    return [function = linkage_.functions.at(name), passed](Warp& warp, Lanes active) {
      for_each_lane(active, [&](int lane) {
        const u8* frame = warp.frame(lane).data();
        std::vector<u64> arguments;
        for (const Symbol& symbol : passed)
          std::memcpy(&arguments.emplace_back(), frame + symbol.extent.start, std::min<u64>(symbol.extent.bytes, 8));
        function(arguments);
      });
    };
  }

  const Module& module_;
  const Linkage& linkage_;
  Kernel kernel_;
  Scope outermost_{kernel_};
  std::vector<const Function*> calls_;  // that are being inlined
};

}  // namespace

Kernel link(const Module& module, const std::string& entry, const Linkage& linkage) {
  return Linker(module, linkage).link(entry);
}
