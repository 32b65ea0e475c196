#include "driver/assembler.h"

#include <sys/mman.h>
#include <unistd.h>

#include <cstdio>
#include <fstream>
#include <regex>
#include <set>

#include "driver/api.h"

void require_assembles(const std::string& ptx) {
  static std::set<std::string> accepted;
  if (accepted.contains(ptx)) return;

  const int file = memfd_create("module", MFD_CLOEXEC);
  const std::string path = "/proc/" + std::to_string(getpid()) + "/fd/" + std::to_string(file);
  std::ofstream(path) << ptx;
  // Without the optimiser it refuses the same modules, in a fifth of the time.
  const std::string options = "-O0 -o /dev/null -arch=sm_" + std::to_string(compute_capability());
  FILE* const assembler = popen(("\"$SIMULATED_DRIVER_ASSEMBLER\" " + options + " " + path + " 2>&1").c_str(), "r");
  std::string complaints;
  for (int letter; (letter = std::fgetc(assembler)) != EOF;) complaints += char(letter);
  const int status = pclose(assembler);
  close(file);
  complaints = std::regex_replace(complaints.substr(0, 1000), std::regex(path), "the module");
  if (status) reject("the driver's assembler refuses: " + complaints);
  accepted.insert(ptx);
}
