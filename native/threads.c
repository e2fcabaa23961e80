// A copy of a process has one thread, and V8 and libuv would wait for the others for ever. So each is stopped by a
// signal while it sleeps, and the copy starts it again from the signal's frame, which lies on the thread's own stack.
#include "forkoff.h"

#include <asm/prctl.h>
#include <errno.h>
#include <limits.h>
#include <linux/futex.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <ucontext.h>
#include <unistd.h>

// Some of Node's threads block every signal, but glibc lets none block its own SIGSETXID
// (sysdeps/unix/sysv/linux/internal-signals.h). Its handler ignores one that was queued (nptl/nptl_setxid.c).
enum { STOP_SIGNAL = 33 };
// From Linux's asm/signal.h and asm/prctl.h, and syscall_64.tbl. Older headers lack some.
enum { HAS_RESTORER = 0x04000000, SHADOW_STACK_STATUS = 0x5005, EPOLL_PWAIT2 = 441 };
/** The length of the `syscall` instruction, by which the kernel steps back to make a call again. */
enum { SYSCALL_BYTES = 2 };
/** glibc's `struct pthread` has the thread's id well within this (nptl/descr.h). */
enum { SEARCHED_BYTES = 1024 };

enum state { UNASKED, ASKED, STOPPED, FREE };

struct thread {
  pid_t tid;
  atomic_int state;
  /** Where /proc showed it asleep. */
  long call;
  bool is_waiting;
  unsigned long stack;
  unsigned long next_step;
  /** Set by the thread itself. */
  ucontext_t *frame;
  char *self;
  bool has_isolate;
};

/** What the kernel takes. glibc's `sigaction` refuses this signal. */
struct raw_action {
  void (*handler)(int, siginfo_t *, void *);
  unsigned long flags;
  void (*restorer)(void);
  unsigned long mask;
};

enum rest { AT_REST, AT_WORK, NEVER };

static struct list threads;
static atomic_int is_released;
static struct raw_action glibc_action;
static size_t tid_offset;

#define EACH_THREAD(each) \
  for (struct thread *each = threads.items; each != (struct thread *)threads.items + threads.count; each++)

static pid_t *tid_in(char *self) { return (pid_t *)(void *)(self + tid_offset); }

bool check_threads(void) {
  char *self = (char *)pthread_self();
  unsigned long base = 0;
  unsigned long shadow_stack = 0;
  if (syscall(SYS_gettid) != getpid()) return refuse("JavaScript is not on the process's first thread");
  if (syscall(SYS_arch_prctl, ARCH_GET_FS, &base) != 0) return fail("arch_prctl");
  // sysdeps/x86_64/nptl/tls.h
  if (base != (unsigned long)self) return refuse("the thread pointer is not glibc's thread descriptor");
  // A kernel that does not know the question has no shadow stacks.
  if (syscall(SYS_arch_prctl, SHADOW_STACK_STATUS, &shadow_stack) == 0 && shadow_stack)
    return refuse("the process has a shadow stack");
  for (tid_offset = 0; tid_offset < SEARCHED_BYTES; tid_offset += sizeof(pid_t))
    if (*tid_in(self) == getpid()) return true;
  return refuse("glibc's thread descriptor does not hold the thread's id");
}

/** Leaves `errno` alone: a copy of the thread never comes back here to restore it. */
static void sleep_while_zero(atomic_int *word) {
  register long timeout __asm__("r10") = 0;
  long result = SYS_futex;
  __asm__ volatile("syscall" : "+a"(result) : "D"(word), "S"(FUTEX_WAIT_PRIVATE), "d"(0), "r"(timeout) : "rcx", "r11", "memory");
}

__attribute__((naked)) static void return_from_signal(void) { __asm__("mov $15, %eax; syscall"); }

/** Whether the signal has broken the sleep that /proc showed, and not some work that came after. */
static bool was_asleep(const struct thread *thread, const greg_t *registers) {
  unsigned long step = (unsigned long)registers[REG_RIP];
  if ((unsigned long)registers[REG_RSP] != thread->stack) return false;
  if (step == thread->next_step) return registers[REG_RAX] == -EINTR;
  return step == thread->next_step - SYSCALL_BYTES && registers[REG_RAX] == thread->call;
}

static void on_stop(int signal, siginfo_t *info, void *context) {
  (void)signal;
  if (info->si_code != SI_QUEUE || info->si_pid != getpid()) return;
  struct thread *me = info->si_value.sival_ptr;
  int asked = ASKED;
  me->frame = context;
  me->self = (char *)pthread_self();
  me->has_isolate = v8_current_isolate() != NULL;
  bool stops = was_asleep(me, me->frame->uc_mcontext.gregs);
  if (!atomic_compare_exchange_strong(&me->state, &asked, stops ? STOPPED : FREE) || !stops) return;
  while (!is_released) sleep_while_zero(&is_released);
  me->state = FREE;
}

/** A thread that is asleep in a system call other than those that count as rest. */
struct obstacle {
  pid_t tid;
  long call;
};

/** The last that was seen, and the one that the last try to fork gave up on. A native watcher stays in its `poll` for good. */
static struct obstacle seen, lasting;

struct census {
  enum rest rest;
  size_t count;
};

static bool read_call(const char *line, void *data) {
  struct thread *thread = data;
  unsigned long operation = 0;
  // proc_pid_syscall(5). A thread that is not asleep has only the word "running".
  int fields = sscanf(line, "%ld %*x %lx %*x %*x %*x %*x %lx %lx", &thread->call, &operation, &thread->stack, &thread->next_step);
  int command = (int)operation & FUTEX_CMD_MASK;
  bool waits_for_lock = thread->call == SYS_futex && (command == FUTEX_WAIT || command == FUTEX_WAIT_BITSET);
  bool waits_for_event = thread->call == SYS_epoll_wait || thread->call == SYS_epoll_pwait || thread->call == EPOLL_PWAIT2;
  // One that sleeps in a read, say, is in the middle of something that the copy would do again.
  thread->is_waiting = fields == 4 && (waits_for_lock || waits_for_event);
  return true;
}

static bool read_name(const char *line, void *data) {
  snprintf(data, 8, "%s", line);
  return true;
}

static bool read_about(pid_t tid, const char *file, bool (*visit)(const char *, void *), void *data) {
  char path[64];
  snprintf(path, sizeof path, "/proc/self/task/%d/%s", tid, file);
  return each_line(path, visit, data);
}

/** The kernel's helpers for io_uring are listed as threads, but run none of the program's code (io_uring/io-wq.c). */
static bool is_kernel_helper(pid_t tid) {
  char name[8] = "";
  return read_about(tid, "comm", read_name, name) && strcmp(name, "iou-wrk") == 0;
}

static bool list_thread(int tid, int own, void *data) {
  (void)own;
  struct census *census = data;
  struct thread found = {.tid = tid, .call = -1};
  census->count++;
  if (tid == getpid()) return true;
  if (!read_about(tid, "syscall", read_call, &found)) {
    bool has_ended = syscall(SYS_tgkill, getpid(), tid, 0) != 0;
    if (has_ended) census->rest = AT_WORK;
    return false;
  }
  if (!found.is_waiting) {
    if (is_kernel_helper(tid)) return true;
    if (found.call >= 0) seen = (struct obstacle){tid, found.call};
    census->rest = AT_WORK;
    return false;
  }
  struct thread *thread = list_add(&threads, sizeof *thread);
  if (thread) memcpy(thread, &found, sizeof found);
  return thread != NULL;
}

static bool count_thread(int tid, int own, void *data) {
  (void)tid;
  (void)own;
  ++*(size_t *)data;
  return true;
}

static void ask_to_stop(struct thread *thread) {
  siginfo_t info = {0};
  info.si_code = SI_QUEUE;
  info.si_pid = getpid();
  info.si_value.sival_ptr = thread;
  thread->state = ASKED;
  if (syscall(SYS_rt_tgsigqueueinfo, getpid(), thread->tid, STOP_SIGNAL, &info) != 0) thread->state = FREE;
}

/** Gives false if the thread has neither answered nor ended by `deadline`. */
static bool await_answer(struct thread *thread, double deadline) {
  while (thread->state == ASKED) {
    bool has_ended = syscall(SYS_tgkill, getpid(), thread->tid, 0) != 0;
    int asked = ASKED;
    if ((has_ended || now_ms() > deadline) && atomic_compare_exchange_strong(&thread->state, &asked, FREE)) return has_ended;
    sched_yield();
  }
  return true;
}

/** A thread that was stopped early may have been given work since, by one that was stopped later. */
static bool is_still_waiting(const struct thread *thread) {
  const greg_t *registers = thread->frame->uc_mcontext.gregs;
  return thread->call != SYS_futex || *(const unsigned *)registers[REG_RDI] == (unsigned)registers[REG_RDX];
}

static void let_go(void) {
  is_released = 1;
  syscall(SYS_futex, &is_released, FUTEX_WAKE_PRIVATE, INT_MAX, NULL, NULL, 0);
  EACH_THREAD(thread) while (thread->state == STOPPED) sched_yield();
}

static enum rest try_to_stop(double deadline) {
  struct census census = {.rest = NEVER};
  threads.count = 0;
  is_released = 0;
  if (!each_number("/proc/self/task", list_thread, &census)) return census.rest;
  // Until all are known to be at rest, one may hold a lock of malloc's, so nothing here allocates.
  bool have_answered = true;
  EACH_THREAD(thread) ask_to_stop(thread);
  EACH_THREAD(thread) have_answered &= await_answer(thread, deadline);
  if (!have_answered) {
    let_go();
    // The signal may yet arrive, with an address in this list, so the list is never freed.
    threads = (struct list){0};
    refuse("a thread does not take signals");
    return NEVER;
  }
  EACH_THREAD(thread) if (thread->state != STOPPED || !is_still_waiting(thread)) return AT_WORK;
  size_t count = 0;
  if (!each_number("/proc/self/task", count_thread, &count)) return NEVER;
  return count == census.count ? AT_REST : AT_WORK;
}

static bool suit_a_copy(int isolates) {
  EACH_THREAD(thread) {
    if (*tid_in(thread->self) != thread->tid) return refuse("a thread was not started by glibc");
    if (thread->has_isolate && --isolates < 0) return refuse("the caller has a worker thread, which would run twice");
  }
  return true;
}

void release_threads(void) {
  int error = errno;
  let_go();
  // It has taken the same arguments before.
  syscall(SYS_rt_sigaction, STOP_SIGNAL, &glibc_action, NULL, sizeof glibc_action.mask);
  errno = error;
}

static bool is_lasting(void) { return seen.tid && seen.tid == lasting.tid && seen.call == lasting.call; }

bool stop_threads(int isolates, int limit_ms) {
  const struct raw_action action = {on_stop, SA_SIGINFO | SA_RESTART | HAS_RESTORER, return_from_signal, ULONG_MAX};
  double deadline = now_ms() + limit_ms;
  if (syscall(SYS_rt_sigaction, STOP_SIGNAL, &action, &glibc_action, sizeof action.mask) != 0) return fail("rt_sigaction");
  seen = (struct obstacle){0};
  enum rest rest = try_to_stop(deadline);
  for (useconds_t pause = 50; rest == AT_WORK && now_ms() < deadline && !is_lasting(); pause += pause < 1000 ? 50 : 0) {
    let_go();
    usleep(pause);
    rest = try_to_stop(now_ms() + limit_ms);
  }
  lasting = rest == AT_WORK ? seen : (struct obstacle){0};
  if (rest == AT_REST && suit_a_copy(isolates)) return true;
  if (rest == AT_WORK) refuse("a thread did not come to rest in time");
  release_threads();
  return false;
}

pid_t clone_process(bool as_sibling) {
  // glibc's `fork` would take the other threads' stacks for free memory (`reclaim_stacks` in sysdeps/nptl/fork.h).
  long flags = SIGCHLD | CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID | (as_sibling ? CLONE_PARENT : 0);
  return (pid_t)syscall(SYS_clone, flags, NULL, NULL, tid_in((char *)pthread_self()), NULL);
}

/** The new thread's first step is to return from the signal: the frame has its registers, its mask and its place. */
static long restart(const struct thread *thread) {
  // As in nptl/pthread_create.c.
  const long flags = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD | CLONE_SYSVSEM | CLONE_SETTLS |
                     CLONE_PARENT_SETTID | CLONE_CHILD_CLEARTID;
  pid_t *tid = tid_in(thread->self);
  register pid_t *cleared __asm__("r10") = tid;
  // cppcheck-suppress constStatement ; it does not know this way of naming a register
  register char *self __asm__("r8") = thread->self;
  long result = SYS_clone;
  __asm__ volatile("syscall; test %%rax, %%rax; jnz 1f; mov %[number], %%eax; syscall; 1:"
                   : "+a"(result)
                   : "D"(flags), "S"(thread->frame), "d"(tid), "r"(cleared), "r"(self), [number] "i"(SYS_rt_sigreturn)
                   : "rcx", "r11", "cc", "memory");
  return result;
}

bool restart_threads(void) {
  EACH_THREAD(thread) {
    long result = restart(thread);
    thread->state = FREE;
    errno = (int)-result;
    if (result < 0) return fail("clone");
  }
  release_threads();
  return true;
}
