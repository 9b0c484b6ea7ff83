/* A module named "search", for tests. As in RediSearch 2, which Debian does not have, FT.CREATE
 * makes an index that belongs to the node and to no slot, and FT._LIST names them. */
#include <stddef.h>
#include <string.h>

typedef int Command(void *ctx, void **argv, int argc);

static void (*SetModuleAttribs)(void *, const char *, int, int);
static int (*CreateCommand)(void *, const char *, Command *, const char *, int, int, int);
static const char *(*StringPtrLen)(void *, size_t *);
static int (*ReplyWithArray)(void *, long);
static int (*ReplyWithCString)(void *, const char *);
static int (*WrongArity)(void *);

static char *names[16];
static int amount;

static int create(void *ctx, void **argv, int argc) {
  if (argc < 2 || amount == 16) return WrongArity(ctx);
  names[amount++] = strdup(StringPtrLen(argv[1], NULL));
  return ReplyWithCString(ctx, "OK");
}

static int list(void *ctx, void **argv, int argc) {
  ReplyWithArray(ctx, amount);
  for (int i = 0; i < amount; i++) ReplyWithCString(ctx, names[i]);
  return 0;
}

int RedisModule_OnLoad(void *ctx, void **argv, int argc) {
  int (*lookUp)(const char *, void *) = *(void **)ctx;
#define USE(name) if (lookUp("RedisModule_" #name, &name)) return 1
  USE(SetModuleAttribs); USE(CreateCommand); USE(StringPtrLen); USE(ReplyWithArray);
  USE(ReplyWithCString); USE(WrongArity);

  SetModuleAttribs(ctx, "search", 20000, 1);
  return CreateCommand(ctx, "ft.create", create, "write", 0, 0, 0) ||
         CreateCommand(ctx, "ft._list", list, "readonly", 0, 0, 0);
}
