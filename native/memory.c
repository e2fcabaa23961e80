// Which memory a copy gets.
//
// V8 marks its pages MADV_DONTFORK, which keeps `spawn` quick on a large heap (src/base/platform/platform-posix.cc,
// nodejs/node pull request 48523). The mark is lifted for the one copy, and put back.
#include "forkoff.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

struct range {
  char *from;
  char *to;
};

static struct list withheld;
static struct list rings;

#define EACH_RANGE(each, list) \
  for (struct range *each = (list).items; each != (struct range *)(list).items + (list).count; each++)

static size_t length_of(const struct range *range) { return (size_t)(range->to - range->from); }

struct mapping {
  struct range range;
  bool is_private;
};

static bool add_range(struct list *list, struct range range) {
  struct range *added = list_add(list, sizeof *added);
  if (added) *added = range;
  return added != NULL;
}

/** proc_pid_smaps(5): a mapping's first line starts with its addresses, and its last has its flags. */
static bool read_mapping(const char *line, void *data) {
  struct mapping *mapping = data;
  if (line[0] < 'A' || line[0] > 'Z') {
    char *rest = NULL;
    mapping->range.from = (char *)strtoul(line, &rest, 16);
    mapping->range.to = (char *)strtoul(rest + 1, &rest, 16);
    mapping->is_private = strlen(rest) > 4 && rest[4] == 'p';
    return !strstr(rest, " anon_inode:[io_uring]") || add_range(&rings, mapping->range);
  }
  if (strncmp(line, "VmFlags:", 8) != 0 || !strstr(line, " dc") || !mapping->is_private) return true;
  struct range *last = withheld.count ? (struct range *)withheld.items + withheld.count - 1 : NULL;
  if (!last || last->to != mapping->range.from) return add_range(&withheld, mapping->range);
  last->to = mapping->range.to;
  return true;
}

bool offer_memory(void) {
  struct mapping mapping = {0};
  withheld.count = 0;
  rings.count = 0;
  if (!each_line("/proc/self/smaps", read_mapping, &mapping)) return false;
  EACH_RANGE(range, withheld) if (madvise(range->from, length_of(range), MADV_DOFORK) != 0) return fail("madvise");
  return true;
}

void restore_memory(void) {
  int error = errno;
  // A range that cannot be marked again only makes `spawn` slower.
  EACH_RANGE(range, withheld) madvise(range->from, length_of(range), MADV_DONTFORK);
  errno = error;
}

// From libuv 1.45 on, each loop may batch its `epoll_ctl` calls in a ring (src/unix/linux.c). The main loop gets a
// new one. The others belong to Node's helper threads, which only ever look whether theirs is empty.
bool detach_rings(void) {
  EACH_RANGE(ring, rings) {
    size_t length = length_of(ring);
    void *copy = mmap(NULL, length, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (copy == MAP_FAILED) return fail("mmap");
    memcpy(copy, ring->from, length);
    if (mremap(copy, length, length, MREMAP_MAYMOVE | MREMAP_FIXED, ring->from) == MAP_FAILED) return fail("mremap");
  }
  return true;
}
