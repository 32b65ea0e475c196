// Loads, stores and atomics. One thread runs at a time, so every order of memory that PTX can ask for holds.
#include <algorithm>

#include "ptx/decoder.h"
#include "ptx/instructions/addresses.h"

namespace {

constexpr int BANKS = 32;

Space take_space(Decoder& decoder) {
  if (!decoder.accept_any({"global", "const"}).empty()) return Space::global;
  if (!decoder.accept_any({"shared", "shared::cta"}).empty()) return Space::shared;
  if (!decoder.accept_any({"param", "param::entry"}).empty()) return Space::parameter;
  if (!decoder.accept_any({"local", "param::func"}).empty()) return Space::local;
  return Space::generic;
}

void take_ordering(Decoder& decoder) {
  decoder.accept_any({"volatile", "relaxed", "acquire", "release", "acq_rel", "sc"});
  decoder.accept_any({"cta", "gpu", "gl", "sys"});
}

struct Place {
  Space space;
  Address address;

  static Place take(Decoder& decoder) {
    const Space space = take_space(decoder);
    const Address address = decoder.address();
    const bool is_argument_of_call = space == Space::parameter && address.declared_in == Space::local;
    return {is_argument_of_call ? Space::local : space, address};
  }

  u64 of(const Warp& warp, int lane) const { return warp.registers[address.base][lane] + address.offset; }
  u8* find(Warp& warp, int lane, u64 bytes) const { return locate(warp, lane, space, of(warp, lane), bytes); }
};

// Shared memory serves one word of each bank in a turn.
void count_bank_conflicts(Warp& warp, Lanes active, const Place& place) {
  std::array<std::array<u32, WARP>, BANKS> words;
  std::array<u8, BANKS> turns{};
  u8 most = 1;
  for_each_lane(active, [&](int lane) {
    const u32 word = place.of(warp, lane) / 4;
    const u32 bank = word % BANKS;
    const auto end = words[bank].begin() + turns[bank];
    if (std::find(words[bank].begin(), end, word) != end) return;
    *end = word;
    most = std::max(most, ++turns[bank]);
  });
  warp.bank_conflicts += most - 1;
}

template <bool STORES> Action transfer(Decoder& decoder, Place place, std::vector<Register> values) {
  take_ordering(decoder);
  const std::string vector = decoder.accept_any({"v2", "v4"});
  if (values.size() != (vector.empty() ? 1u : vector[1] - '0')) reject("the operands do not fit the vector's length");
  return with_number(decoder.type(), [&]<class T>(T) -> Action {
    return [=](Warp& warp, Lanes active) {
      const u64 bytes = sizeof(T) * values.size();
      if (place.space == Space::shared && bytes <= 4) count_bank_conflicts(warp, active, place);
      for_each_lane(active, [&](int lane) {
        T* element = reinterpret_cast<T*>(place.find(warp, lane, bytes));
        if (place.space == Space::global) warp.traffic->note(place.of(warp, lane), STORES);
        for (const Register value : values) {
          if (STORES) *element++ = from_bits<T>(warp.registers[value][lane]);
          else warp.registers[value][lane] = to_bits(*element++);
        }
      });
    };
  });
}

Action load(Decoder& decoder) {
  decoder.accept("nc");  // by way of the cache for what no thread writes
  const std::vector<Register> targets = decoder.values();
  return transfer<false>(decoder, Place::take(decoder), targets);
}

Action store(Decoder& decoder) {
  const Place place = Place::take(decoder);
  if (place.space == Space::parameter) reject("a store to a kernel's parameter");
  return transfer<true>(decoder, place, decoder.values());
}

template <class T> T combine(const std::string& how, T old, T operand, T replacement) {
  if (how == "add") return old + operand;
  if (how == "min") return std::min(old, operand);
  if (how == "max") return std::max(old, operand);
  if (how == "exch") return operand;
  if (how == "cas") return old == operand ? replacement : old;
  if (how == "and") return from_bits<T>(to_bits(old) & to_bits(operand));
  if (how == "or") return from_bits<T>(to_bits(old) | to_bits(operand));
  return from_bits<T>(to_bits(old) ^ to_bits(operand));
}

Action update_atomically(Decoder& decoder, Register target) {
  take_ordering(decoder);
  const std::string how = decoder.expect_any({"add", "min", "max", "exch", "cas", "and", "or", "xor"});
  const Place place = Place::take(decoder);
  const Register operand = decoder.value();
  const Register replacement = how == "cas" ? decoder.value() : operand;
  return with_type<u16, u32, i32, u64, i64, float, double>(decoder.type(), [&]<class T>(T) -> Action {
    return [=](Warp& warp, Lanes active) {
      for_each_lane(active, [&](int lane) {
        const auto read = [&](Register source) { return from_bits<T>(warp.registers[source][lane]); };
        T& element = *reinterpret_cast<T*>(place.find(warp, lane, sizeof(T)));
        const T old = std::exchange(element, combine(how, element, read(operand), read(replacement)));
        warp.registers[target][lane] = to_bits(old);
      });
    };
  });
}

Action convert_address(Decoder& decoder) {
  const bool from_generic = decoder.accept("to");
  const Space space = take_space(decoder);
  if (space == Space::generic) reject("no space is named");
  decoder.expect_any({"u64"});
  const u64 shift = from_generic ? -window_of(space) : window_of(space);
  return decoder.compute([=](u64 address) { return address + shift; });
}

// Tiles of 8 by 8 elements of 16 bits. Eight lanes name the rows of each, and four lanes hold a row.
template <bool STORES> Action transfer_tiles(Decoder& decoder, Place place, std::vector<Register> tiles) {
  decoder.require_target(STORES ? 90 : 75);
  for (const char* modifier : {"sync", "aligned", "m8n8", "b16"}) decoder.expect_any({modifier});
  if (!decoder.accept("x" + std::to_string(tiles.size()))) reject("the operands do not fit the number of tiles");
  decoder.instruction.flow = Instruction::collective;
  decoder.instruction.members = decoder.constant(ALL_LANES);
  return [=](Warp& warp, Lanes active) {
    std::vector<u32*> rows;
    for (size_t lane = 0; lane < 8 * tiles.size(); ++lane)
      rows.push_back(reinterpret_cast<u32*>(place.find(warp, lane, 16)));
    for (size_t tile = 0; tile < tiles.size(); ++tile) {
      for_each_lane(active, [&](int lane) {
        u32& word = rows[8 * tile + lane / 4][lane % 4];
        if (STORES) word = warp.registers[tiles[tile]][lane];
        else warp.registers[tiles[tile]][lane] = word;
      });
    }
  };
}

Action load_tiles(Decoder& decoder) {
  const std::vector<Register> tiles = decoder.values();
  return transfer_tiles<false>(decoder, Place::take(decoder), tiles);
}

Action store_tiles(Decoder& decoder) {
  const Place place = Place::take(decoder);
  return transfer_tiles<true>(decoder, place, decoder.values());
}

Action fence(Decoder& decoder) {
  take_ordering(decoder);
  return [](Warp&, Lanes) {};
}

}  // namespace

const Rules MEMORY_RULES = {
    {"ld", load},
    {"st", store},
    {"atom", [](Decoder& decoder) { return update_atomically(decoder, decoder.value()); }},
    {"red", [](Decoder& decoder) { return update_atomically(decoder, DISCARDED); }},
    {"cvta", convert_address},
    {"ldmatrix", load_tiles},
    {"stmatrix", store_tiles},
    {"fence", fence},
    {"membar", fence},
};
