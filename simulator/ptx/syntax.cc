#include "ptx/syntax.h"

#include <algorithm>
#include <sstream>

#include "ptx/tokens.h"

namespace {

// Constant memory differs from global memory only in its speed.
const std::map<std::string, Space> SPACES = {{".global", Space::global},
                                             {".const", Space::global},
                                             {".shared", Space::shared},
                                             {".local", Space::local},
                                             {".param", Space::parameter}};

// The items between commas, up to and with the closing sign.
template <class Item> std::vector<Item> parse_list(Tokens& tokens, const char* closing, Item (*parse_item)(Tokens&)) {
  std::vector<Item> items;
  if (tokens.accept(closing)) return items;
  do items.push_back(parse_item(tokens));
  while (tokens.accept(","));
  tokens.expect(closing);
  return items;
}

Operand parse_operand(Tokens& tokens) {
  if (tokens.accept("{")) return {.form = Operand::list, .parts = parse_list(tokens, "}", parse_operand)};
  if (tokens.accept("(")) return {.form = Operand::list, .parts = parse_list(tokens, ")", parse_operand)};
  if (tokens.accept("[")) {
    Operand operand = parse_operand(tokens);
    operand.form = Operand::address;
    tokens.expect("]");
    return operand;
  }
  if (tokens.at_number()) return {.offset = tokens.number()};
  Operand operand;
  operand.negated = tokens.accept("!");
  operand.name = tokens.take();
  if (tokens.accept("+")) operand.offset = tokens.number();
  if (tokens.accept("|")) return {.form = Operand::pair, .parts = {operand, parse_operand(tokens)}};
  return operand;
}

Type parse_type(Tokens& tokens) {
  const std::string word = tokens.take();
  const auto type = Type::named(word.substr(1));
  if (!type) reject("unknown type `" + word + "`");
  return *type;
}

Variable parse_variable(Tokens& tokens) {
  const std::string space = tokens.take();
  if (!SPACES.contains(space)) reject("unknown directive `" + space + "`");
  Variable variable{.space = SPACES.at(space), .alignment = 1};
  if (tokens.accept(".align")) variable.alignment = tokens.number();
  const size_t element_bytes = parse_type(tokens).bytes;
  variable.alignment = std::max(variable.alignment, element_bytes);
  if (tokens.accept(".ptr")) {  // what follows is a hint about the memory that it points to
    tokens.accept(".global");
    if (tokens.accept(".align")) tokens.number();
  }
  variable.name = tokens.take();
  variable.bytes = element_bytes;
  if (tokens.accept("[")) {
    variable.bytes *= tokens.at_number() ? tokens.number() : 0;
    tokens.expect("]");
  }
  if (tokens.accept("=")) {
    const Operand values = parse_operand(tokens);
    for (const Operand& value : values.form == Operand::list ? values.parts : std::vector{values}) {
      if (!value.name.empty()) reject("`" + variable.name + "` starts as an address");
      for (size_t byte = 0; byte < element_bytes; ++byte) variable.initial.push_back(value.offset >> 8 * byte);
    }
    if (variable.initial.size() > variable.bytes) reject("`" + variable.name + "` has too many values");
  }
  return variable;
}

Registers parse_registers(Tokens& tokens) {
  Registers registers{.name = tokens.take()};
  if (tokens.accept("<")) {
    registers.count = tokens.number();
    tokens.expect(">");
  }
  return registers;
}

std::variant<Operation, Label> parse_operation_or_label(Tokens& tokens) {
  const size_t start = tokens.position();
  Operation operation;
  if (tokens.accept("@")) operation.guard = parse_operand(tokens);
  const std::string word = tokens.take();
  if (tokens.accept(":")) return Label{word};
  std::istringstream parts(word);
  std::getline(parts, operation.opcode, '.');
  for (std::string modifier; std::getline(parts, modifier, '.');) operation.modifiers.push_back(modifier);
  while (tokens.peek() != ";") {
    if (!operation.operands.empty()) tokens.expect(",");
    operation.operands.push_back(parse_operand(tokens));
  }
  operation.text = tokens.text_since(start);
  tokens.expect(";");
  return operation;
}

// From after the opening brace.
Block parse_block(Tokens& tokens) {
  Block block;
  const auto add = [&](auto statement) { block.statements.push_back(std::move(statement)); };
  while (!tokens.accept("}")) {
    if (tokens.accept("{")) {
      add(parse_block(tokens));
    } else if (tokens.peek() == ".pragma" || tokens.peek() == ".loc") {  // advice to ptxas, and lines of the source
      tokens.skip_line();
    } else if (tokens.peek().starts_with(".reg")) {
      if (tokens.take() == ".reg") tokens.take();  // a register holds bits of any type
      std::ranges::for_each(parse_list(tokens, ";", parse_registers), add);
    } else if (tokens.peek().starts_with('.')) {
      add(parse_variable(tokens));
      tokens.expect(";");
    } else {
      std::visit(add, parse_operation_or_label(tokens));
    }
  }
  return block;
}

void parse_function(Tokens& tokens, Module& module) {
  Function function{.is_entry = tokens.take() == ".entry"};
  if (tokens.accept("(")) function.results = parse_list(tokens, ")", parse_variable);
  const std::string name = tokens.take();
  if (tokens.accept("(")) function.parameters = parse_list(tokens, ")", parse_variable);
  // XLA leaves out the semicolon after a declaration.
  while (tokens.peek().starts_with('.') && tokens.peek() != ".visible") {
    const std::string directive = tokens.take();
    if (directive == ".maxntid" || directive == ".reqntid") {
      function.most_threads = tokens.number();
      while (tokens.accept(",")) function.most_threads *= tokens.number();
    } else if (directive == ".reqnctapercluster") {
      function.blocks_of_cluster = tokens.number();
      while (tokens.accept(","))
        if (tokens.number() != 1) reject("a cluster has more than one axis");
    } else if (directive == ".minnctapersm" || directive == ".maxnreg") {  // limits on registers, for ptxas
      tokens.number();
    } else if (directive != ".explicitcluster") {
      reject("unknown directive `" + directive + "`");
    }
  }
  if (tokens.accept("{")) function.body = parse_block(tokens);
  else tokens.accept(";");
  module.functions[name] = std::move(function);
}

}  // namespace

Module parse(std::string_view text) {
  Tokens tokens(text);
  Module module;
  if (tokens.peek() != ".version") reject("the module is not PTX, and the simulator runs no machine code");
  while (!tokens.at_end()) {
    if (tokens.accept(".visible") || tokens.accept(".weak") || tokens.accept(".extern")) continue;
    if (tokens.peek() == ".version" || tokens.peek() == ".file") {
      tokens.skip_line();
    } else if (tokens.accept(".address_size")) {
      tokens.expect("64");
    } else if (tokens.accept(".target")) {
      module.target = std::stoi(tokens.take().substr(std::strlen("sm_")));
    } else if (tokens.peek() == ".entry" || tokens.peek() == ".func") {
      parse_function(tokens, module);
    } else {
      module.variables.push_back(parse_variable(tokens));
      tokens.expect(";");
    }
  }
  return module;
}
