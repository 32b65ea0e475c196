// A module of PTX as it is written. No name is resolved yet, and no instruction understood.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "ptx/types.h"

struct Operand {
  // `%r1`, `table+8` or `8`; one of these in brackets; `{a, b}` or `(a, b)`; `a|b`.
  enum Form { plain, address, list, pair };

  Form form = plain;
  std::string name;  // empty for a number
  u64 offset = 0;
  bool negated = false;
  std::vector<Operand> parts;
};

struct Operation {
  std::optional<Operand> guard;
  std::string opcode;
  std::vector<std::string> modifiers;
  std::vector<Operand> operands;
  std::string text;
};

struct Variable {
  Space space;
  std::string name;
  size_t bytes;  // 0 for shared memory whose size the launch gives
  size_t alignment;
  std::vector<u8> initial;
};

struct Registers {
  std::string name;
  std::optional<u64> count;  // of `%r<3>`, which declares `%r0`, `%r1` and `%r2`
};

struct Label {
  std::string name;
};

struct Block {
  std::vector<std::variant<Operation, Variable, Registers, Label, Block>> statements;
};

struct Function {
  bool is_entry = false;
  std::vector<Variable> results;
  std::vector<Variable> parameters;
  u64 most_threads = 1024;
  u64 blocks_of_cluster = 1;
  std::optional<Block> body;
};

struct Module {
  int target = 0;  // the compute capability, such as 75
  std::vector<Variable> variables;
  std::map<std::string, Function> functions;
};

Module parse(std::string_view text);
