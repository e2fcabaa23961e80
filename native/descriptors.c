// A copy shares every open file with the caller: its offset, its events, its bytes. So each number is given something
// of the copy's own. None is closed, since the code that holds the number would then use whatever got it next.
#include "forkoff.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

enum kind {
  /** A device, or another number for stdout or stderr. */
  SHARED,
  /** These wake an event loop, and are made anew. */
  EPOLL,
  EVENT,
  OWN_PIPE,
  /** These are opened again. A file that was opened to append stays writable. */
  READ_FILE,
  APPEND_FILE,
  /** These get a socket that leads nowhere, which a loop can still poll. */
  CONNECTION,
  WRITE_FILE,
  OTHER,
};

struct descriptor {
  int fd;
  enum kind kind;
  int flags;
  bool closes_on_exec;
  ino_t inode;
  off_t offset;
  /** Of a pipe with no name: the bytes in it, and its other end if this process has that. */
  bool is_pipe;
  int unread;
  int other_end;
};

struct watch {
  int epoll;
  int fd;
  struct epoll_event event;
};

/** In the order of their numbers, as /proc lists them. */
static struct list descriptors;
static struct list inherited;
static struct list watches;
static ino_t dead_end;

#define EACH_DESCRIPTOR(each) \
  for (struct descriptor *each = descriptors.items; each != (struct descriptor *)descriptors.items + descriptors.count; each++)

static const struct descriptor *find(int fd) {
  const struct descriptor *all = descriptors.items;
  size_t from = 0;
  for (size_t to = descriptors.count; from < to;) {
    size_t middle = (from + to) / 2;
    if (all[middle].fd < fd) from = middle + 1;
    else to = middle;
  }
  return from < descriptors.count && all[from].fd == fd ? &all[from] : NULL;
}

static int access_of(const struct descriptor *each) { return each->flags & O_ACCMODE; }

static bool is_output(const struct stat *status) {
  struct stat output;
  for (int fd = STDOUT_FILENO; fd <= STDERR_FILENO; fd++)
    if (fstat(fd, &output) == 0 && output.st_dev == status->st_dev && output.st_ino == status->st_ino) return true;
  return false;
}

static enum kind kind_of(const struct descriptor *each, const struct stat *status, const char *target) {
  if (strcmp(target, "anon_inode:[eventpoll]") == 0) return EPOLL;
  if (strcmp(target, "anon_inode:[eventfd]") == 0) return EVENT;
  if (strncmp(target, "anon_inode:", 11) == 0) return OTHER;
  if (S_ISCHR(status->st_mode) || each->flags & O_PATH || (access_of(each) != O_RDONLY && is_output(status))) return SHARED;
  if (S_ISSOCK(status->st_mode) || S_ISFIFO(status->st_mode)) return CONNECTION;
  if (each->flags & O_APPEND) return APPEND_FILE;
  return access_of(each) == O_WRONLY ? WRITE_FILE : READ_FILE;
}

/** proc_pid_fdinfo(5) */
static bool read_watch(const char *line, void *epoll) {
  struct watch found = {.epoll = *(int *)epoll};
  unsigned events = 0;
  unsigned long data = 0;
  if (sscanf(line, "tfd: %d events: %x data: %lx", &found.fd, &events, &data) != 3) return true;
  found.event = (struct epoll_event){.events = events, .data.u64 = data};
  struct watch *watch = list_add(&watches, sizeof *watch);
  if (watch) *watch = found;
  return watch != NULL;
}

static bool list_one(int fd, int own, void *kept) {
  if (fd <= STDERR_FILENO || fd == own || fd == *(int *)kept) return true;
  char path[48];
  char target[32] = "";
  struct stat status;
  snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
  int flags = fcntl(fd, F_GETFL);
  int own_flags = fcntl(fd, F_GETFD);
  if (flags < 0 || own_flags < 0 || fstat(fd, &status) != 0 || readlink(path, target, sizeof target - 1) < 0) return fail(path);
  struct descriptor *each = list_add(&descriptors, sizeof *each);
  if (!each) return false;
  *each = (struct descriptor){.fd = fd, .flags = flags, .closes_on_exec = own_flags & FD_CLOEXEC, .inode = status.st_ino};
  each->kind = kind_of(each, &status, target);
  each->is_pipe = each->kind == CONNECTION && strncmp(target, "pipe:", 5) == 0;
  // A file with no offset gives -1, and is left where it opens.
  if (each->kind == READ_FILE || each->kind == APPEND_FILE) each->offset = lseek(fd, 0, SEEK_CUR);
  if (each->is_pipe && ioctl(fd, FIONREAD, &each->unread) != 0) return fail("ioctl");
  snprintf(path, sizeof path, "/proc/self/fdinfo/%d", fd);
  return each->kind != EPOLL || each_line(path, read_watch, &fd);
}

/** A process that has both ends of a pipe uses it to wake or lock itself, as libuv does for signals. */
static void pair_pipes(void) {
  EACH_DESCRIPTOR(reader) {
    if (!reader->is_pipe || access_of(reader) != O_RDONLY) continue;
    EACH_DESCRIPTOR(writer) {
      if (!writer->is_pipe || writer->kind != CONNECTION || writer->inode != reader->inode || access_of(writer) != O_WRONLY) continue;
      reader->kind = writer->kind = OWN_PIPE;
      reader->other_end = writer->fd;
      break;
    }
  }
}

bool list_descriptors(int kept) {
  inherited = descriptors;
  descriptors = (struct list){0};
  watches.count = 0;
  if (!each_number("/proc/self/fd", list_one, &kept)) return false;
  pair_pipes();
  return true;
}

void forget_descriptors(void) {
  list_free(&descriptors);
  descriptors = inherited;
}

static bool put_at(const struct descriptor *each, int fresh) {
  return dup3(fresh, each->fd, each->closes_on_exec ? O_CLOEXEC : 0) >= 0 || fail("dup3");
}

/** Takes `fresh` from `call`, which may have failed. */
static bool replace(const struct descriptor *each, int fresh, const char *call) {
  if (fresh < 0) return fail(call);
  bool is_done = put_at(each, fresh) && (fcntl(fresh, F_SETFL, each->flags) == 0 || fail("fcntl"));
  close(fresh);
  return is_done;
}

static bool renew_pipe(const struct descriptor *reader) {
  int ends[2];
  if (pipe(ends) != 0) return fail("pipe");
  // libuv's lock for signals is free while its pipe holds one byte (`uv__signal_unlock` in src/unix/signal.c).
  bool is_filled = reader->unread != 1 || write(ends[1], "*", 1) == 1 || fail("write");
  bool has_reader = replace(reader, ends[0], "pipe");
  return replace(find(reader->other_end), ends[1], "pipe") && has_reader && is_filled;
}

static bool reopen(const struct descriptor *file) {
  char path[48];
  snprintf(path, sizeof path, "/proc/self/fd/%d", file->fd);
  int access = file->kind == APPEND_FILE ? access_of(file) | (file->flags & (O_SYNC | O_DSYNC)) : O_RDONLY;
  if (!replace(file, open(path, access | O_CLOEXEC), "opening a file of the caller's again")) return false;
  return file->offset <= 0 || lseek(file->fd, file->offset, SEEK_SET) >= 0 || fail("lseek");
}

static bool renew(const struct descriptor *each, int nowhere) {
  switch (each->kind) {
    case SHARED:
      return true;
    case EPOLL:
      return replace(each, epoll_create1(0), "epoll_create1");
    case EVENT:
      // A wake-up that was on its way would be lost. One too many does no harm.
      return replace(each, eventfd(1, 0), "eventfd");
    case OWN_PIPE:
      return access_of(each) != O_RDONLY || renew_pipe(each);
    case READ_FILE:
    case APPEND_FILE:
      return reopen(each);
    default:
      return put_at(each, nowhere);
  }
}

static bool watch_again(struct watch *watch) {
  const struct descriptor *watched = find(watch->fd);
  if (!watched || (watched->kind != EVENT && watched->kind != OWN_PIPE)) return true;
  return epoll_ctl(watch->epoll, EPOLL_CTL_ADD, watch->fd, &watch->event) == 0 || errno == EEXIST || fail("epoll_ctl");
}

bool renew_descriptors(void) {
  struct stat status = {0};
  int nowhere = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (nowhere < 0) return fail("socket");
  bool is_well = fstat(nowhere, &status) == 0 || fail("fstat");
  dead_end = status.st_ino;
  EACH_DESCRIPTOR(each) is_well = is_well && renew(each, nowhere);
  close(nowhere);
  for (size_t at = 0; is_well && at < watches.count; at++) is_well = watch_again((struct watch *)watches.items + at);
  return is_well;
}

bool set_stdio(enum stdio stdio, const int *pipes) {
  int null = open("/dev/null", O_RDWR | O_CLOEXEC);
  if (null < 0) return fail("opening /dev/null");
  const int sources[][3] = {[STDIO_INHERIT] = {null, 1, 2}, [STDIO_IGNORE] = {null, null, null}, [STDIO_PIPE] = {pipes[0], pipes[1], 2}};
  bool is_well = true;
  for (int fd = 0; is_well && fd < 3; fd++) is_well = dup2(sources[stdio][fd], fd) >= 0 || fail("dup2");
  close(null);
  for (int end = 0; stdio == STDIO_PIPE && end < 2; end++) close(pipes[end]);
  return is_well;
}

enum standing standing_of(int fd) {
  const struct descriptor *each = find(fd);
  struct stat status;
  // The number may have been closed since, and given to something of the worker's own.
  if (!each || each->kind < READ_FILE || each->kind == APPEND_FILE || fstat(fd, &status) != 0) return NOT_CALLERS;
  if (S_ISSOCK(status.st_mode) && status.st_ino == dead_end) return each->kind == WRITE_FILE ? CALLERS_FILE : CALLERS_CONNECTION;
  bool was_writable = each->kind == READ_FILE && access_of(each) == O_RDWR && status.st_ino == each->inode;
  return was_writable && (fcntl(fd, F_GETFL) & O_ACCMODE) == O_RDONLY ? CALLERS_FILE : NOT_CALLERS;
}
