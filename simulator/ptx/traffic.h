// The global memory that a launch reads and writes. A cache is assumed to serve whatever is touched again.
#pragma once

#include <bitset>
#include <unordered_map>

#include "ptx/types.h"

class Traffic {
 public:
  void note(u64 address, bool writes) {
    const u64 page = address / PAGE_BYTES * 2 + writes;
    if (page != recent_page_) recent_ = &pages_[recent_page_ = page];
    recent_->set(address % PAGE_BYTES / SECTOR_BYTES);
  }

  u64 bytes() const {
    u64 sectors = 0;
    for (const auto& [page, touched] : pages_) sectors += touched.count();
    return sectors * SECTOR_BYTES;
  }

 private:
  static constexpr u64 SECTOR_BYTES = 32, PAGE_BYTES = 4096;
  using Sectors = std::bitset<PAGE_BYTES / SECTOR_BYTES>;

  std::unordered_map<u64, Sectors> pages_;
  u64 recent_page_ = 0;
  Sectors* recent_ = nullptr;
};
