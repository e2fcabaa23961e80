// Failures, lists, and reading /proc.
#include "forkoff.h"

#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static char failure[200];

const char *last_failure(void) { return failure; }

bool refuse(const char *why) {
  snprintf(failure, sizeof failure, "%s", why);
  errno = 0;
  return false;
}

bool fail(const char *call) {
  int error = errno;
  snprintf(failure, sizeof failure, "%s failed (%s)", call, strerror(error));
  errno = error;
  return false;
}

void *list_add(struct list *list, size_t size) {
  if (list->count == list->capacity) {
    size_t capacity = list->capacity ? list->capacity * 2 : 32;
    void *items = reallocarray(list->items, capacity, size);
    if (!items) {
      fail("realloc");
      return NULL;
    }
    list->items = items;
    list->capacity = capacity;
  }
  return memset((char *)list->items + list->count++ * size, 0, size);
}

void list_free(struct list *list) {
  free(list->items);
  *list = (struct list){0};
}

bool each_line(const char *path, bool (*visit)(const char *line, void *data), void *data) {
  FILE *file = fopen(path, "re");
  if (!file) return fail(path);
  char *line = NULL;
  size_t size = 0;
  bool is_well = true;
  while (is_well && getline(&line, &size, file) >= 0) is_well = visit(line, data);
  if (is_well && !feof(file)) is_well = fail(path);
  int error = errno;
  free(line);
  fclose(file);
  errno = error;
  return is_well;
}

bool each_number(const char *path, bool (*visit)(int number, int own, void *data), void *data) {
  DIR *folder = opendir(path);
  if (!folder) return fail(path);
  bool is_well = true;
  while (is_well) {
    errno = 0;
    const struct dirent *entry = readdir(folder);
    if (!entry) {
      if (errno) is_well = fail(path);
      break;
    }
    if (entry->d_name[0] != '.') is_well = visit(atoi(entry->d_name), dirfd(folder), data);
  }
  int error = errno;
  closedir(folder);
  errno = error;
  return is_well;
}

double now_ms(void) {
  struct timespec time = {0};
  // It cannot fail with this clock and a valid address.
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec * 1e3 + (double)time.tv_nsec / 1e6;
}
